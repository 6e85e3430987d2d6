package client

// NewTransport lets the simulated network run on the client's own settings.
var NewTransport = newTransport
