mod counting;
mod sampling;
mod scaling;
