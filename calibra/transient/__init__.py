"""Water hammer, by the method of characteristics. Inside this package, units are SI."""
