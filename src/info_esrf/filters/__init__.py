"""The filters, one to a module, behind :class:`protocol.Filter`."""
