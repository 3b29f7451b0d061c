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
    named: Option<Box<[(&'static str, NamedCost)]>>,
}

#[derive(Clone, Copy, Debug, Default)]
struct NamedCost {
    amount: u64,
    /// Whether the throttle may lack a budget of this name. The amount then counts only against what the server says.
    is_optional: bool,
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
            Limit::NamedBudget(name) => amount_of(self.entries(), name).amount,
            _ => 1,
        }
    }

    #[inline]
    fn entries(&self) -> &[(&'static str, NamedCost)] {
        self.named.as_deref().unwrap_or_default()
    }

    #[inline]
    pub(crate) fn named(&self) -> impl ExactSizeIterator<Item = (&'static str, u64)> {
        self.entries().iter().map(|&(name, cost)| (name, cost.amount))
    }

    /// The error for the first of its names that is neither optional nor `is_known`.
    #[inline]
    pub(crate) fn unknown_budget(
        &self,
        is_known: impl Fn(&'static str) -> bool,
    ) -> Option<ThrottleError> {
        let name =
            self.entries().iter().find(|(name, cost)| !cost.is_optional && !is_known(name))?.0;
        Some(ThrottleError::UnknownBudget { name })
    }

    pub(crate) fn set_named(&mut self, name: &'static str, amount: u64, is_optional: bool) {
        let mut named = self.named.take().unwrap_or_default().into_vec();
        *entry(&mut named, name) = NamedCost { amount, is_optional };
        self.named = Some(named.into());
    }

    /// Sets what it counts against `budget`. Against any other limit a request always counts 1.
    pub(crate) fn set(&mut self, budget: Limit, amount: u64) {
        match budget {
            Limit::Budget(_) => self.units = amount,
            Limit::NamedBudget(name) => {
                self.set_named(name, amount, amount_of(self.entries(), name).is_optional);
            }
            _ => {}
        }
    }

    /// Has it count no more than these amounts.
    pub(crate) fn lower(&mut self, most: impl IntoIterator<Item = (Limit, u64)>) {
        most.into_iter().for_each(|(limit, most)| self.set(limit, self.against(limit).min(most)));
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
        for (name, amount) in cost.named() {
            *entry(&mut self.named, name) += u128::from(amount);
        }
    }

    /// Takes out a cost that was added.
    #[inline]
    pub(super) fn remove(&mut self, cost: &Cost) {
        self.requests -= 1;
        self.units -= u128::from(cost.units);
        for (name, amount) in cost.named() {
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
