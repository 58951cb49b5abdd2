"""Speed and memory, measured side by side with other ways to solve the same problems."""
