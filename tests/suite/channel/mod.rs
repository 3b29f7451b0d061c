mod closing;
mod many;
mod model;
mod queueing;
mod sink;
mod stress;
