mod counting;
mod scaling;
