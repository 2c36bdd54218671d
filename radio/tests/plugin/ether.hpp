// Joins two stations through a memory-mapped file. Each publishes what it radiates, by its own
// sample clock, and resamples what the other has published.
#pragma once

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <cstring>
#include <thread>

#include "script.hpp"

class Ether {
public:
    // How far beyond its clock a station publishes. It exceeds half of the interpolator, so that
    // the station that is behind can always go on.
    static constexpr Ticks REACH = 16;

    Ether(const Arguments &arguments, double rate, size_t channels) : rate(rate) {
        file = open(arguments.text("ether").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
        void *memory = file < 0 || ftruncate(file, sizeof(Shared))
            ? MAP_FAILED
            : mmap(nullptr, sizeof(Shared), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        if (memory == MAP_FAILED) throw std::runtime_error("the test plug-in cannot map its ether");
        shared = static_cast<Shared *>(memory);
        side = shared->joined++;
        if (side > 1) throw std::runtime_error("two stations have used this ether already");
        own = &shared->stations[side], peer = &shared->stations[1 - side];
        struct flock lock = lockOf(side);
        fcntl(file, F_OFD_SETLK, &lock);
        own->speed = 1 + 1e-6 * arguments.number("ppm");
        own->offset = arguments.number("offset");
        own->rate = rate, own->channels = channels;
        own->present = true;
        gain = amplitude(arguments.number("path_gain"));
        designInterpolator();
    }

    ~Ether() {
        munmap(shared, sizeof(Shared));
        close(file);
    }

    Ticks published() const { return own->published; }

    // `radiated(channel, time)` gives the samples up to `end`.
    template <class Radiated> void publish(Ticks end, double frequency, Radiated radiated) {
        for (size_t channel = 0; channel < own->channels; channel++)
            for (Ticks time = own->published, index; time < end; time++) {
                Sample *ring = own->ring[channel];
                ring[index = time % RING] = radiated(channel, time);
                if (index < TAPS) ring[RING + index] = ring[index];
            }
        own->frequency = frequency;
        own->published = end;
    }

    // Adds what is heard from `start` on, once the other station has got that far.
    void hear(Ticks start, Ticks count, double frequency, Sample *const *heard, size_t channels) {
        if (start < ALONE_S * rate || !await([&] { return peer->present.load(); })) return;
        const double step = peer->speed / own->speed;
        const double first = start * step + (own->offset - peer->offset) * peer->speed;
        await([&] { return peer->published > first + count * step + TAPS / 2; });

        const double shift = (peer->frequency * step - frequency) / rate;
        if (std::abs(shift) > 0.5 || peer->rate != rate || !peer->channels) return;
        const Ticks published = peer->published;
        const Sample turn(std::polar(1.0, 2 * M_PI * shift));
        Sample carrier(std::polar<double>(gain, 2 * M_PI * std::fmod(shift * start, 1)));
        for (Ticks index = 0; index < count; index++, carrier = times(carrier, turn)) {
            const Ticks fine = Ticks((first + index * step) * PHASES + 0.5);
            const Ticks oldest = fine / PHASES - (TAPS / 2 - 1);
            if (oldest + TAPS > published) break;
            const auto from = [&](size_t channel) {
                return times(carrier, interpolate(peer->ring[channel] + oldest % RING, fine % PHASES));
            };
            const Sample one = from(0), other = peer->channels > 1 ? from(1) : one;
            if (channels > 1) heard[0][index] += one, heard[1][index] += other;
            else if (peer->channels == 1) heard[0][index] += one;
            else heard[0][index] += (one + times(other, {0, 1})) * float(M_SQRT1_2);
        }
    }

private:
    static constexpr Ticks RING = 1 << 18, TAPS = 24, PHASES = 512;
    // A station hears nothing and waits for nobody at first, so its clock shows as a simulated one.
    static constexpr double ALONE_S = 0.04;
    static constexpr std::chrono::seconds PATIENCE{60};

    struct Station {
        std::atomic<bool> present;
        std::atomic<Ticks> published;
        std::atomic<double> frequency;
        // Its sample n falls at n / speed + offset on a perfect clock.
        double speed, offset, rate;
        size_t channels;
        // The start is repeated at the end, so that no window wraps.
        Sample ring[MAX_CHANNELS][RING + TAPS];
    };
    struct Shared {
        std::atomic<int> joined;
        Station stations[2];
    };
    using Lanes = float __attribute__((vector_size(16), aligned(4), may_alias));

    // A station holds its lock while it lives, however it comes to die.
    static struct flock lockOf(int side) {
        struct flock lock {};
        lock.l_type = F_WRLCK, lock.l_start = side, lock.l_len = 1;
        return lock;
    }

    bool peerHasLeft() const {
        struct flock lock = lockOf(1 - side);
        return peer->present && !fcntl(file, F_OFD_GETLK, &lock) && lock.l_type == F_UNLCK;
    }

    template <class Condition> bool await(Condition holds) {
        const auto since = std::chrono::steady_clock::now();
        for (int round = 1; !holds(); round++) {
            if (alone) return false;
            if (round < 4) std::this_thread::yield();
            else std::this_thread::sleep_for(std::chrono::microseconds(round < 200 ? 20 : 1000));
            if (round % 64 == 0)
                alone = peerHasLeft() || std::chrono::steady_clock::now() - since > PATIENCE;
        }
        return true;
    }

    // A sinc under a Hann-like window, with each tap twice: for I and for Q.
    void designInterpolator() {
        for (Ticks phase = 0; phase < PHASES; phase++)
            for (Ticks tap = 0; tap < TAPS; tap++) {
                const double x = M_PI * (tap - (TAPS / 2 - 1) - double(phase) / PHASES);
                const double window =
                    0.46 + 0.5 * std::cos(2 * x / TAPS) + 0.04 * std::cos(4 * x / TAPS);
                taps[phase][2 * tap] = taps[phase][2 * tap + 1] = x ? window * std::sin(x) / x : 1;
            }
    }

    Sample interpolate(const Sample *window, Ticks phase) const {
        const Lanes *samples = reinterpret_cast<const Lanes *>(window);
        const Lanes *weights = reinterpret_cast<const Lanes *>(taps[phase]);
        Lanes sum{};
#pragma GCC unroll 12
        for (Ticks pair = 0; pair < TAPS / 2; pair++) sum += samples[pair] * weights[pair];
        return {sum[0] + sum[2], sum[1] + sum[3]};
    }

    double rate;
    float gain;
    int file, side;
    bool alone = false;
    Shared *shared;
    Station *own, *peer;
    float taps[PHASES][2 * TAPS];
};
