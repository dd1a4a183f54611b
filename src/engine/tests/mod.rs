mod counting;
mod sampling;
mod scaling;
mod windows;
