// This program writes to a cache until it is killed, and prints the number of each write once
// that has returned. With a count, it checks that so many are there instead.
package main

import (
	"bytes"
	"fmt"
	"log"
	"os"
	"strconv"
	"time"

	"github.com/warmcached/warmcached"
)

func item(n int) (key, value []byte) {
	key = fmt.Appendf(nil, "key%d", n)
	return key, bytes.Repeat(key, 1+n%20+n%1000/999*10_000)
}

func main() {
	if len(os.Args) == 3 {
		check(os.Args[1], os.Args[2])
		return
	}
	c, err := warmcached.Open(os.Args[1], &warmcached.Options{Size: 64 << 20})
	if err != nil {
		log.Fatal(err)
	}
	for n := range 100_000 {
		key, value := item(n)
		if err := c.Set(key, value, time.Hour); err != nil {
			log.Fatal(err)
		}
		fmt.Println(n)
	}
	time.Sleep(time.Minute)
}

func check(path, count string) {
	c, err := warmcached.Open(path, nil)
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	writes, _ := strconv.Atoi(count)
	found := 0
	for n := range writes {
		key, want := item(n)
		if value, _ := c.Get(nil, key); bytes.Equal(value, want) {
			found++
		}
	}
	fmt.Println(c.Start().Reason, found)
}
