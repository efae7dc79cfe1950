package cpu

// LoadFence finishes all earlier loads before any later one, as amd64 always does.
func LoadFence() {}
