# Builds the sketch for an Uno, and a simulator that runs it, with Debian's or Ubuntu's packages:
#   apt-get install make gcc gcc-avr avr-libc arduino-core-avr libsimavr-dev libelf-dev
# To put the sketch on a real board, the Arduino IDE is all that you need.

BUILD ?= build
ARDUINO ?= /usr/share/arduino/hardware/arduino/avr
CORE = $(ARDUINO)/cores/arduino
WARNINGS = -Wall -Wextra -Werror
# Debian's Arduino core expects DECIMAL_DIG, which its compiler does not define.
UNO = -Os -mmcu=atmega328p -DF_CPU=16000000L -DDECIMAL_DIG=__DECIMAL_DIG__ \
      -ffunction-sections -fdata-sections -I$(CORE) -I$(ARDUINO)/variants/standard
CORE_PARTS = main.cpp wiring.c wiring_digital.c hooks.c abi.cpp WMath.cpp Print.cpp \
             HardwareSerial.cpp HardwareSerial0.cpp

all: $(BUILD)/hand.elf $(BUILD)/simulator

$(BUILD)/hand.elf: $(BUILD)/hand.o $(CORE_PARTS:%=$(BUILD)/%.o)
	avr-gcc $(UNO) -Wl,--gc-sections -o $@ $^

$(BUILD)/hand.o: hand/hand.ino | $(BUILD)
	avr-g++ $(UNO) $(WARNINGS) -std=gnu++11 -x c++ -c -o $@ $<

$(BUILD)/%.cpp.o: $(CORE)/%.cpp | $(BUILD)
	avr-g++ $(UNO) -std=gnu++11 -fno-exceptions -c -o $@ $<

$(BUILD)/%.c.o: $(CORE)/%.c | $(BUILD)
	avr-gcc $(UNO) -c -o $@ $<

$(BUILD)/simulator: simulator.c | $(BUILD)
	$(CC) -O2 $(WARNINGS) -isystem /usr/include/simavr -o $@ $< -lsimavr

$(BUILD):
	mkdir -p $@
