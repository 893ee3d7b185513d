# Builds example.so. If halvisor/driver.h is not installed, say where it is:
#     make CPPFLAGS=-I/path/to/halvisor/include
CFLAGS = -O2 -Wall -Wextra

example.so: example.c
	$(CC) $(CPPFLAGS) $(CFLAGS) -std=gnu11 -shared -fPIC -fvisibility=hidden \
	    -pthread $(LDFLAGS) -o $@ example.c

clean:
	rm -f example.so

.PHONY: clean
