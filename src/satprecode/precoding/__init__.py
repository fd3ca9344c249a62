"""The precoding problem in its fast form, its rates, and the schemes that solve it."""
