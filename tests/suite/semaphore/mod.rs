mod adapters;
mod counting;
mod model;
mod queueing;
mod wakers;
