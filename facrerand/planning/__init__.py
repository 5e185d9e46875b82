"""What a design will give: power, sample size and simulated balance."""
