package cpu

// LoadFence finishes all earlier loads before any later one.
func LoadFence()
