"""The process in which a user's Ryu application is the only controller."""
