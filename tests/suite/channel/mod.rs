mod closing;
mod model;
mod queueing;
mod stress;
