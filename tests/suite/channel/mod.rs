mod closing;
mod many;
#[cfg(not(miri))]
mod model;
mod queueing;
mod ring;
mod sink;
#[cfg(not(miri))]
mod stack;
#[cfg(not(miri))]
mod stress;
