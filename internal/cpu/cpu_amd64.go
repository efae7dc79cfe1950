package cpu

// loadFence has nothing to do: amd64 never reorders loads.
func loadFence() {}
