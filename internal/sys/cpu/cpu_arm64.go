package cpu

func loadFence()
