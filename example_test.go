package warmcached_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/warmcached/warmcached"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	dir, err := os.MkdirTemp("", "example") // A real program would use /dev/shm.
	check(err)
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "app.cache")

	c, err := warmcached.Open(path, &warmcached.Options{Size: 8 << 20})
	check(err)
	check(c.Set([]byte("greeting"), []byte("hello"), time.Hour))
	check(c.Close())

	c, err = warmcached.Open(path, nil) // in the next run
	check(err)
	defer c.Close()
	value, ok := c.Get(nil, []byte("greeting"))
	fmt.Println(string(value), ok, c.Start().Reason)
	// Output: hello true clean_stop
}

func ExampleTyped_GetOrLoad() {
	type User struct{ Name string }
	ctx := context.Background()
	c, err := warmcached.OpenContext(ctx, "", &warmcached.Options{Size: 8 << 20})
	check(err)
	defer c.Close()

	users := warmcached.NewTyped[User](c, nil)
	for range 2 {
		user, err := users.GetOrLoad(ctx, "user:7", time.Minute, func(context.Context) (User, error) {
			fmt.Println("asking the database")
			return User{Name: "Ada"}, nil
		})
		fmt.Println(user.Name, err)
	}
	// Output:
	// asking the database
	// Ada <nil>
	// Ada <nil>
}

func ExampleCache_GetOrLoad() {
	c, err := warmcached.Open("", &warmcached.Options{Size: 8 << 20})
	check(err)
	defer c.Close()
	for range 2 {
		name, err := c.GetOrLoad(nil, []byte("user:7"), time.Minute, func() ([]byte, error) {
			fmt.Println("asking the database")
			return []byte("seven"), nil
		})
		fmt.Println(string(name), err)
	}
	// Output:
	// asking the database
	// seven <nil>
	// seven <nil>
}

func ExampleCache_CompareAndSwap() {
	c, err := warmcached.Open("", &warmcached.Options{Size: 8 << 20})
	check(err)
	defer c.Close()
	key := []byte("cart")
	check(c.Set(key, []byte("tea"), 0))

	cart, version, _ := c.GetVersion(nil, key)
	fmt.Println(c.CompareAndSwap(key, version, append(cart, ",milk"...), 0))
	fmt.Println(c.CompareAndSwap(key, version, append(cart, ",sugar"...), 0))
	// Output:
	// <nil>
	// warmcached: the key has another value
}

func ExampleCache_Increment() {
	c, err := warmcached.Open("", &warmcached.Options{Size: 8 << 20})
	check(err)
	defer c.Close()
	for range 2 { // The count starts again a minute after the first.
		fmt.Println(c.Increment([]byte("requests"), 1, time.Minute))
	}
	// Output:
	// 1 <nil>
	// 2 <nil>
}
