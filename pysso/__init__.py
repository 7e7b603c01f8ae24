"""Find distant Solar System objects in a survey, and measure what it could have found."""
