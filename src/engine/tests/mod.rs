mod counting;
mod scaling;
mod sampling;
