// What a test tells the device through its arguments, and what the device tells the test.
#pragma once

#include <SoapySDR/Types.hpp>
#include <algorithm>
#include <cmath>
#include <complex>
#include <cstdint>
#include <cstdio>
#include <mutex>
#include <sstream>
#include <stdexcept>

using Sample = std::complex<float>;
using Ticks = long long;

constexpr size_t MAX_CHANNELS = 2;
// The most samples that the air moves on by at a time.
constexpr Ticks STEP = 4096;
constexpr double NEVER = 1e9;

inline float amplitude(double decibels) { return std::pow(10.0, decibels / 20); }

// std::complex multiplies through a library call, for the sake of infinities.
inline Sample times(Sample a, Sample b) {
    return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

struct Arguments {
    SoapySDR::Kwargs pairs;

    bool has(const std::string &key) const { return pairs.count(key); }
    std::string text(const std::string &key, const std::string &otherwise = "") const {
        return has(key) ? pairs.at(key) : otherwise;
    }
    double number(const std::string &key, double otherwise = 0) const {
        return has(key) ? std::stod(pairs.at(key)) : otherwise;
    }
};

// A fault that strikes once, in seconds of air time.
struct Fault {
    enum Kind { Overflow, Jump, Hole, Reset, Absurd } kind;
    double at, length;
};

// The faults of the received stream, the earliest last. Each is written AT[:LENGTH][/AT...].
inline std::vector<Fault> scriptedFaults(const Arguments &arguments) {
    const char *keys[] = {"overflow", "jump", "hole", "reset", "absurd"};
    std::vector<Fault> faults;
    for (int kind = Fault::Overflow; kind <= Fault::Absurd; kind++) {
        std::istringstream list(arguments.text(keys[kind]));
        for (std::string item; std::getline(list, item, '/');) {
            const size_t colon = item.find(':');
            const double length = colon == item.npos ? 0 : std::stod(item.substr(colon + 1));
            faults.push_back({Fault::Kind(kind), std::stod(item), length});
        }
    }
    std::sort(faults.begin(), faults.end(), [](Fault a, Fault b) { return a.at > b.at; });
    return faults;
}

class File {
public:
    // Without a path there is no file.
    File(const std::string &path, const char *mode) {
        if (!path.empty() && !(handle = std::fopen(path.c_str(), mode)))
            throw std::runtime_error("the test plug-in cannot open " + path);
    }
    File(const File &) = delete;
    ~File() {
        if (handle) std::fclose(handle);
    }
    operator FILE *() const { return handle; }

private:
    FILE *handle = nullptr;
};

// One line for each call or event: its name, then key=value, with tabs between them.
class Journal {
public:
    explicit Journal(const Arguments &arguments) : file(arguments.text("journal"), "a") {}

    template <class... Fields> void note(const std::string &name, const Fields &...fields) const {
        if (!file) return;
        std::ostringstream line;
        line.precision(15);
        line << name;
        int index = 0;
        ((line << (index++ % 2 ? '=' : '\t') << fields), ...);
        line << '\n';
        std::fputs(line.str().c_str(), file);
        // Writes are many, and the next other entry takes them along.
        if (name != "write") std::fflush(file);
    }

private:
    File file;
};
