// Firmware for a servo hand or a trigger pin, on an Arduino Uno or Nano. It needs no library.
// Its profile for bci-stream is ../hand.toml, and docs/guides/device.md says how to try it.
//
// It takes four lines, and answers each with OK and that line:
//   CLOSE  begin a movement, or keep one going
//   PING   keep a movement going
//   OPEN   let go
//   STOP   let go
// A movement is a lease: unless it is renewed, the hand lets go, whatever has become of the computer.
// Nothing here may wait, as with delay(), for no line would be read and no lease checked meanwhile.

#include <Arduino.h>
#include <avr/sleep.h>
#include <avr/wdt.h>

// High during a movement, as is the board's LED. Pin 13 is no trigger: it blinks at each restart.
const uint8_t TRIGGER_PIN = 8;
// Timer 1 makes the servo's pulses, and can do so only on this pin.
const uint8_t SERVO_PIN = 9;
// Wire the stop button from here to ground. With one that opens when pressed, set PRESSED to HIGH:
// a broken wire then stops the hand too.
const uint8_t BUTTON_PIN = 2;
const uint8_t PRESSED = LOW;

// The servo's pulse at each end of the hand's range. Set them with nobody in the hand.
const int OPEN_US = 1000;
const int CLOSED_US = 2000;
// The time for the whole range, which limits the servo's speed.
const unsigned long TRAVEL_MS = 800;
// No movement lasts longer, whatever the computer says.
const unsigned long LONGEST_MS = 10000;
// bci-stream renews ten times a second.
const unsigned long LEASE_MS = 400;
// A press counts for this long, so that the computer hears even of a brief one.
const unsigned long BUTTON_MS = 1000;
// A line that pauses for this long has lost its end, and must not spoil the next.
const unsigned long LINE_PAUSE_MS = 20;

bool isClosing = false;
unsigned long beganAt, renewedAt;
// Why the hand let go by itself. Until OPEN or STOP clears it, a repeated CLOSE begins nothing.
const char *releasedBecause = nullptr;
bool isHalted = false;
unsigned long pressedAt;

// An answer that does not fit in the port's buffer is dropped, as printing it would wait.
void say(const char *word, const char *rest) {
  if (Serial.availableForWrite() > (int)(strlen(word) + strlen(rest))) {
    Serial.print(word);
    Serial.print(rest);
    Serial.print('\n');
  }
}

void setClosing(bool closing) {
  isClosing = closing;
  digitalWrite(TRIGGER_PIN, closing);
  digitalWrite(LED_BUILTIN, closing);
}

void sayWhatIsWrong() {
  if (isHalted) {
    say("HALTED ", "its stop button was pressed");
  } else if (releasedBecause) {
    say("RELEASED ", releasedBecause);
  }
}

void letGoBecause(const char *reason) {
  setClosing(false);
  releasedBecause = reason;
  sayWhatIsWrong();
}

void obey(const char *line, unsigned long now) {
  sayWhatIsWrong();
  if (!strcmp(line, "CLOSE")) {
    if (isHalted || releasedBecause) return;
    if (!isClosing) beganAt = now;
    renewedAt = now;
    setClosing(true);
  } else if (!strcmp(line, "PING")) {
    renewedAt = now;
  } else if (!strcmp(line, "OPEN") || !strcmp(line, "STOP")) {
    setClosing(false);
    releasedBecause = nullptr;
  } else {
    say("UNKNOWN", "");
    return;
  }
  say("OK ", line);
}

void takeByte(char byte, unsigned long now) {
  static char line[16];
  static uint8_t length = 0;
  static unsigned long lastByteAt;
  if (now - lastByteAt > LINE_PAUSE_MS) length = 0;
  lastByteAt = now;
  if (byte == '\n' || byte == '\r') {
    line[length] = '\0';
    if (length) obey(line, now);
    length = 0;
  } else if (length < sizeof line - 1) {  // a longer line is cut, and so matches no known one
    line[length++] = byte ? byte : '?';
  }
}

void watchButton(unsigned long now) {
  if (digitalRead(BUTTON_PIN) == PRESSED) {
    pressedAt = now;
    if (!isHalted) {
      isHalted = true;
      letGoBecause("its stop button was pressed");
    }
  } else if (now - pressedAt > BUTTON_MS) {
    isHalted = false;
  }
}

void watchTime(unsigned long now) {
  if (isClosing && now - renewedAt > LEASE_MS) letGoBecause("its lease ran out");
  if (isClosing && now - beganAt > LONGEST_MS) letGoBecause("it reached its longest time");
}

void moveServo(unsigned long now) {
  static unsigned long movedAt;
  static long travelledMs = 0;  // from open
  long step = now - movedAt;
  if (!step) return;
  movedAt = now;
  travelledMs += isClosing ? step : -step;
  travelledMs = constrain(travelledMs, 0, (long)TRAVEL_MS);
  OCR1A = 2 * map(travelledMs, 0, TRAVEL_MS, OPEN_US, CLOSED_US);
}

void setup() {
  pinMode(TRIGGER_PIN, OUTPUT);
  pinMode(LED_BUILTIN, OUTPUT);
  pinMode(SERVO_PIN, OUTPUT);
  pinMode(BUTTON_PIN, INPUT_PULLUP);
  // Fast PWM in steps of half a microsecond, with a pulse every 20 ms.
  TCCR1B = 0;
  ICR1 = 39999;
  TCCR1A = _BV(COM1A1) | _BV(WGM11);
  TCCR1B = _BV(WGM13) | _BV(WGM12) | _BV(CS11);
  OCR1A = 2 * OPEN_US;
  Serial.begin(115200);
  say("RELEASED ", "it has restarted");
  // If a change to this sketch ever makes it hang, the board restarts, which lets go.
  wdt_enable(WDTO_250MS);
}

void loop() {
  unsigned long now = millis();
  wdt_reset();
  watchButton(now);
  watchTime(now);
  moveServo(now);
  if (Serial.available()) {
    takeByte(Serial.read(), now);
  } else {
    sleep_mode();  // until a byte comes, or the next millisecond
  }
}
