//! A global allocator that counts what each thread allocates. `tests/allocations.rs` uses it too.

#![allow(dead_code, reason = "each program uses a part")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

thread_local! {
    static ALLOCATIONS: Cell<isize> = const { Cell::new(0) };
    static ALLOCATED: Cell<isize> = const { Cell::new(0) };
    static FREED: Cell<isize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: both methods pass straight through to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        ALLOCATED.set(ALLOCATED.get().wrapping_add_unsigned(layout.size()));
        // SAFETY: the caller's contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        FREED.set(FREED.get().wrapping_add_unsigned(layout.size()));
        // SAFETY: the caller's contract is the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

pub fn allocations_in(action: impl FnOnce()) -> isize {
    let before = ALLOCATIONS.get();
    action();
    ALLOCATIONS.get() - before
}

pub fn bytes_allocated_in(action: impl FnOnce()) -> isize {
    let before = ALLOCATED.get();
    action();
    ALLOCATED.get() - before
}

/// Bytes that this thread has allocated, less those that it has freed.
pub fn live_bytes() -> isize {
    ALLOCATED.get().wrapping_sub(FREED.get())
}
