mod adapters;
mod counting;
#[cfg(not(miri))]
mod model;
mod queueing;
mod resizing;
mod wakers;
