SELECT basis FROM comparison_basis;
