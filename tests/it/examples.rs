//! The examples that no other test includes.

#[path = "../../examples/custom_strategy.rs"]
mod custom_strategy;
#[path = "../../examples/heat_indicators.rs"]
mod heat_indicators;

#[test]
fn the_custom_strategy_runs() {
    assert!(custom_strategy::main().is_ok());
}

#[test]
fn the_heat_indicators_are_printed() {
    assert!(heat_indicators::main().is_ok());
}
