//! What a newcomer meets: the first commands, the manual's examples, and awkward surroundings.

// Much of it serves only the other tests.
#[allow(dead_code)]
#[path = "../program/case.rs"]
mod case;
mod first_steps;
mod manual;
mod set_up;
mod slips;
mod surroundings;
