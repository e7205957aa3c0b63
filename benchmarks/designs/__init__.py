"""Laws from which the studies draw their data. None of them imports a study."""
