"""The stages of `auto`, and the plan by which it spends a budget on them."""
