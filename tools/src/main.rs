//! The `stti` command.

fn main() {}
