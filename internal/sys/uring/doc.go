// Package uring binds the part of Linux's io_uring that the event loop uses. On other systems it is empty.
package uring
