# `make` builds the library and the example in build/. `make check` compares them with Python.
# The two -fno flags change no result, and let loops run on vectors. Add -march=native for more.
CFLAGS ?= -O3 -fno-math-errno -fno-trapping-math
COMPILE = $(CC) -std=c99 -Wall -Wextra -pedantic -ffp-contract=off $(CFLAGS)
OBJECTS = $(patsubst %.c,build/%.o,controller.c $(wildcard elastic.c))

all: build/libcontroller.a build/example

check: build/check
	build/check

$(OBJECTS) build/example.o build/check.o: build/%.o: %.c $(wildcard *.h)
	mkdir -p build
	$(COMPILE) -c $< -o $@

build/libcontroller.a: $(OBJECTS)
	$(AR) rcs $@ $^

build/example build/check: build/%: build/%.o build/libcontroller.a
	$(COMPILE) $^ $(LDFLAGS) -lm -o $@

clean:
	rm -f build/*.o build/libcontroller.a build/example build/check

.PHONY: all check clean
