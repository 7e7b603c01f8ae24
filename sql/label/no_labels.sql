DELETE FROM truth_labels
