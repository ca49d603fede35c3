"""Methods that use nothing but what any user's plugin can."""
