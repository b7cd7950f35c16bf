//! The examples that no other test includes. Each asserts what it shows.

#[path = "../../examples/custom_strategy.rs"]
mod custom_strategy;
#[path = "../../examples/heat_indicators.rs"]
mod heat_indicators;

#[test]
fn the_custom_strategy_ranks_between_two_built_in_ones() {
    custom_strategy::main().unwrap();
}

#[test]
fn the_heat_indicators_bound_the_error() {
    heat_indicators::main().unwrap();
}
