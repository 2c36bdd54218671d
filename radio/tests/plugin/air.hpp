// What lies beyond the converters. Time is air time: samples since the receiver first started.
#pragma once

#include <memory>
#include <random>

#include "ether.hpp"

struct Tuning {
    double oscillator = 0, digital = 0;
};

class Air {
public:
    // How far ahead of the clock there is room for samples to send.
    static constexpr Ticks QUEUE = (1 << 21) - (1 << 17);

    Air(const Arguments &arguments, double rate, size_t sending, size_t hearing)
        : rate(rate), sending(sending), hearing(hearing), delay(arguments.number("delay")),
          ramp(arguments.has("ramp")), repeats(arguments.has("rx_repeat")),
          loopback(arguments.has("loopback") ? amplitude(arguments.number("loopback")) : 0),
          dc(arguments.number("dc")), image(arguments.number("image")),
          input(arguments.text("rx_file"), "rb"), output(arguments.text("tx_file"), "wb"),
          frames(STEP * MAX_CHANNELS) {
        for (size_t channel = 0; channel < sending; channel++) queue[channel].resize(RING);
        if (arguments.has("ether")) ether = std::make_unique<Ether>(arguments, rate, sending);
        if (arguments.has("noise") || ether) {
            std::mt19937 generator(1);
            std::normal_distribution<float> normal(0, amplitude(arguments.number("noise", -60) - 3.01));
            for (int index = 0; index < 1 << 12; index++) noise.push_back(normal(generator));
            state += arguments.number("seed");
        }
    }

    // What is still queued goes out, as it would from a radio.
    ~Air() {
        for (; now < queuedUntil; now += STEP) save(std::min(STEP, queuedUntil - now));
    }

    Ticks time() const { return now; }

    // The earliest time at which a sample can still be changed.
    Ticks horizon() const { return now + (ether ? std::max(0LL, Ether::REACH - delay) : 0); }

    void send(size_t channel, Ticks time, const Sample *samples, Ticks count) {
        for (Ticks index = 0; index < count; index++) queued(channel, time + index) = samples[index];
        if (count) queuedUntil = std::max(queuedUntil, time + count);
    }

    // Moves the clock on by at most a STEP.
    void advance(Ticks count, double frequency) {
        save(count);
        for (size_t channel = 0; channel < sending; channel++)
            for (Ticks index = 0; index < count; index++) queued(channel, now + QUEUE + index) = 0;
        now += count;
        if (ether)
            ether->publish(now + Ether::REACH, frequency,
                           [&](size_t channel, Ticks time) { return queued(channel, time - delay); });
    }

    // What arrived during the last advance. It may wait for the other station, and touches nothing
    // that `send` does.
    void hear(Ticks count, double frequency, double loOffset, Sample *const *heard) {
        const Ticks start = now - count;
        const Ticks read = readInput(count);
        for (size_t channel = 0; channel < hearing; channel++) {
            Sample *samples = heard[channel];
            std::fill_n(samples, count, Sample());
            for (Ticks index = 0; index < read; index++) samples[index] = frames[index * hearing + channel];
            for (Ticks index = 0, time = start; ramp && index < count; index++, time++)
                samples[index] += Sample(time % 4096, time / 4096 % 4096) / (channel ? -8192.f : 8192.f);
            for (Ticks index = 0; loopback && sending && index < count; index++)
                samples[index] += loopback * queued(channel % sending, start + index - delay);
        }
        if (ether) ether->hear(start, count, frequency, heard, hearing);
        for (size_t channel = 0; channel < hearing; channel++)
            impair(start, count, loOffset / rate, heard[channel]);
    }

private:
    static constexpr Ticks RING = 1 << 21;

    Sample &queued(size_t channel, Ticks time) { return queue[channel][time & (RING - 1)]; }

    void save(Ticks count) {
        if (!output) return;
        for (Ticks index = 0; index < count; index++)
            for (size_t channel = 0; channel < sending; channel++)
                frames[index * sending + channel] = queued(channel, now + index);
        std::fwrite(frames.data(), sizeof(Sample) * sending, count, output);
    }

    Ticks readInput(Ticks count) {
        Ticks read = 0;
        while (input && read < count) {
            read += std::fread(&frames[read * hearing], sizeof(Sample) * hearing, count - read, input);
            if (read == count || !repeats || std::ftell(input) == 0) break;
            std::rewind(input);
        }
        return read;
    }

    // The mixer's DC lies at the oscillator, which is `shift` cycles per sample from the carrier.
    void impair(Ticks start, Ticks count, double shift, Sample *samples) {
        const Sample turn(std::polar(1.0, 2 * M_PI * shift));
        Sample leak(std::polar(std::abs(shift) < 0.5 ? dc : 0.0, 2 * M_PI * std::fmod(shift * start, 1)));
        for (Ticks index = 0; index < count; index++) {
            Sample sample = samples[index] + image * std::conj(samples[index]);
            if (dc) sample += leak, leak = times(leak, turn);
            if (!noise.empty()) {
                state = state * 6364136223846793005u + 1442695040888963407u;
                sample += Sample(noise[state >> 52], noise[state >> 40 & 4095]);
            }
            samples[index] = {std::clamp(sample.real(), -1.f, 1.f), std::clamp(sample.imag(), -1.f, 1.f)};
        }
    }

    const double rate;
    const size_t sending, hearing;
    const Ticks delay;
    const bool ramp, repeats;
    const float loopback, dc, image;
    File input, output;
    std::vector<Sample> frames, queue[MAX_CHANNELS];
    std::vector<float> noise;
    uint64_t state = 1;
    std::unique_ptr<Ether> ether;
    Ticks now = 0, queuedUntil = 0;
};
