module github.com/warmcached/warmcached/examples/pagecache

go 1.26.0

require (
	github.com/cloudflare/tableflip v1.2.3
	github.com/warmcached/warmcached v0.0.0
)

require (
	github.com/edsrzf/mmap-go v1.2.0 // indirect
	github.com/klauspost/compress v1.20.5 // indirect
	github.com/klauspost/cpuid/v2 v2.2.10 // indirect
	github.com/zeebo/xxh3 v1.1.0 // indirect
	golang.org/x/sync v0.25.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
)

replace github.com/warmcached/warmcached => ../..
