mod guards;
#[cfg(not(miri))]
mod model;
mod order;
