mod guards;
mod model;
mod order;
