//! What requests count for, against each limit.

use std::boxed::Box;
use std::vec::Vec;

use crate::throttle::error::ThrottleError;
use crate::throttle::limit::Limit;

/// What one request counts for.
#[derive(Clone, Debug)]
pub(crate) struct Cost {
    /// Against each budget that has no name.
    pub(crate) units: u64,
    named: Option<Box<[(&'static str, u64)]>>,
}

impl Cost {
    #[inline]
    pub(crate) fn new(units: u64) -> Self {
        Self { units, named: None }
    }

    #[inline]
    pub(crate) fn against(&self, limit: Limit) -> u64 {
        match limit {
            Limit::Budget(_) => self.units,
            Limit::NamedBudget(name) => amount_of(self.named(), name),
            _ => 1,
        }
    }

    #[inline]
    pub(crate) fn named(&self) -> &[(&'static str, u64)] {
        self.named.as_deref().unwrap_or_default()
    }

    /// The error for the first of its names that is not `is_known`.
    #[inline]
    pub(crate) fn unknown_budget(
        &self,
        is_known: impl Fn(&'static str) -> bool,
    ) -> Option<ThrottleError> {
        let name = self.named().iter().map(|named| named.0).find(|&name| !is_known(name))?;
        Some(ThrottleError::UnknownBudget { name })
    }

    pub(crate) fn set_named(&mut self, name: &'static str, amount: u64) {
        let mut named = self.named.take().unwrap_or_default().into_vec();
        *entry(&mut named, name) = amount;
        self.named = Some(named.into());
    }
}

/// What several requests count for together.
#[derive(Clone, Default)]
pub(crate) struct Total {
    requests: usize,
    units: u128,
    named: Vec<(&'static str, u128)>,
}

impl Total {
    #[inline]
    pub(super) fn requests(&self) -> usize {
        self.requests
    }

    #[inline]
    pub(super) fn against(&self, limit: Limit) -> u128 {
        match limit {
            Limit::Budget(_) => self.units,
            Limit::NamedBudget(name) => amount_of(&self.named, name),
            _ => self.requests as u128,
        }
    }

    #[inline]
    pub(super) fn add(&mut self, cost: &Cost) {
        self.requests += 1;
        self.units += u128::from(cost.units);
        for &(name, amount) in cost.named() {
            *entry(&mut self.named, name) += u128::from(amount);
        }
    }

    /// Takes out a cost that was added.
    #[inline]
    pub(super) fn remove(&mut self, cost: &Cost) {
        self.requests -= 1;
        self.units -= u128::from(cost.units);
        for &(name, amount) in cost.named() {
            *entry(&mut self.named, name) -= u128::from(amount);
        }
    }
}

fn amount_of<T: Copy + Default>(named: &[(&'static str, T)], name: &str) -> T {
    named.iter().find(|entry| entry.0 == name).map_or_else(T::default, |entry| entry.1)
}

fn entry<'a, T: Default>(named: &'a mut Vec<(&'static str, T)>, name: &'static str) -> &'a mut T {
    let index = named.iter().position(|entry| entry.0 == name).unwrap_or_else(|| {
        named.push((name, T::default()));
        named.len() - 1
    });
    &mut named[index].1
}
