SELECT n_drawn FROM injected_zone;
