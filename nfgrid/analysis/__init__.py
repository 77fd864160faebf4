"""What is each state? Its label and its well."""
