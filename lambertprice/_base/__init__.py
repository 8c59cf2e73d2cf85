"""What every room needs and that knows no finance: numbers, labels, errors, tasks, memory and files."""
