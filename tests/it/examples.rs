//! The examples that no other test includes. Each asserts its own result.

#[path = "../../examples/custom_strategy.rs"]
mod custom_strategy;

#[test]
fn the_custom_strategy_runs() {
    custom_strategy::main().unwrap();
}
