"""What is learned with the learners: a design in, out-of-fold predictions out."""
