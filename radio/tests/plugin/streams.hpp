// Timed streams with the habits of each driver. By itself, this is the driver `minimal`.
#pragma once

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Time.hpp>
#include <deque>
#include <utility>

#include "air.hpp"
#include "model.hpp"

constexpr int TX = SOAPY_SDR_TX, RX = SOAPY_SDR_RX;

inline const char *nameOf(int direction) { return direction == TX ? "tx" : "rx"; }

class Streams : public SoapySDR::Device {
public:
    Streams(const Model &model, const Arguments &arguments);
    ~Streams() override;

    size_t getNumChannels(int) const override { return bare ? 0 : model.channels; }
    std::vector<std::string> getStreamFormats(int, size_t) const override { return {"CF32"}; }
    std::string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        return fullScale = 1, "CF32";
    }

    void setSampleRate(int direction, size_t channel, double rate) override;
    double getSampleRate(int direction, size_t) const override { return bare ? 0 : rates[direction]; }
    void setFrequency(int, size_t, double, const SoapySDR::Kwargs &) override;
    double getFrequency(int direction, size_t) const override { return bare ? 0 : carrier(direction); }
    void setGain(int direction, size_t channel, double gain) override;
    double getGain(int direction, size_t channel) const override {
        return bare ? 0 : gains[direction][channel];
    }

    SoapySDR::Stream *setupStream(int, const std::string &, const std::vector<size_t> &,
                                  const SoapySDR::Kwargs &) override;
    void closeStream(SoapySDR::Stream *) override;
    size_t getStreamMTU(SoapySDR::Stream *handle) const override { return streamOf(handle).mtu; }
    int activateStream(SoapySDR::Stream *, int, long long, size_t) override;
    int deactivateStream(SoapySDR::Stream *, int, long long) override;
    int readStream(SoapySDR::Stream *, void *const *, size_t, int &, long long &, long) override;
    int writeStream(SoapySDR::Stream *, const void *const *, size_t, int &, long long, long) override;
    int readStreamStatus(SoapySDR::Stream *, size_t &, int &, long long &, long) override;

protected:
    using Lock = std::unique_lock<std::mutex>;
    using Clock = std::chrono::steady_clock;

    struct Status {
        int code;
        Ticks time;
    };
    struct Stream {
        int direction;
        size_t channels = 0;
        bool active = false;
        // The samples that cross the link together.
        Ticks batch = 0, mtu = 0;
        std::deque<Status> reports;
    };

    static Stream &streamOf(SoapySDR::Stream *handle) { return *reinterpret_cast<Stream *>(handle); }
    static void sleep(double seconds) {
        std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
    }

    double carrier(int direction) const {
        return tunings[direction].oscillator + tunings[direction].digital;
    }
    double trueRate() const { return trueRateOverride ? trueRateOverride : rates[RX]; }
    // Lime counts samples and believes the rate; the others have a clock.
    double stampRate() const { return model.isLime() ? rates[RX] : trueRate(); }
    Ticks samplesIn(double seconds) const { return std::llround(seconds * trueRate()); }
    long long stampOf(Ticks time) const { return SoapySDR::ticksToTimeNs(origin + time, stampRate()); }
    Ticks timeOf(long long stamp) const { return SoapySDR::timeNsToTicks(stamp, stampRate()) - origin; }
    Ticks airTime() const { return air ? air->time() : 0; }
    Ticks wallTime() const {
        return samplesIn(std::chrono::duration<double>(Clock::now() - started).count());
    }
    Ticks now() const { return air && wallPaced ? std::max(airTime(), wallTime()) : airTime(); }
    bool hasVanished() const { return airTime() >= samplesIn(vanishAt); }
    bool hasStalled() const { return airTime() >= samplesIn(stallAt); }
    double timeout(long microseconds) const {
        const bool wholeMilliseconds = model.driver == Driver::Lime || !model.masterClocks.empty();
        return 1e-6 * (wholeMilliseconds ? microseconds / 1000 * 1000 : microseconds);
    }

    // receive.cpp
    void pass(Lock &lock, Ticks count);
    void lose(Lock &lock, Ticks count);
    int strike(Lock &lock, const Fault &fault);
    Ticks untilFault();
    bool awaitWallClock(Lock &lock, Ticks time, Clock::time_point deadline);

    // transmit.cpp
    void report(int direction, int code);
    void radiate(Ticks time, Ticks count, bool ends);
    void reportLate(Ticks time, Ticks count);
    void watchBurst();

    const Model model;
    const Arguments arguments;
    const Journal journal;
    const double chatterAt = arguments.number("chatter", NEVER);
    const bool bare = arguments.has("bare");
    const bool wallPaced, stamps;
    const double trueRateOverride, vanishAt, stallAt, minLead, linkRate, rxQueue;
    const Ticks mostRead, mostWritten;
    const std::string lateStatus;

    mutable std::mutex mutex;
    double rates[2] = {1e6, 1e6}, gains[2][MAX_CHANNELS] = {};
    Tuning tunings[2];
    Stream streams[2];
    std::unique_ptr<Air> air;
    Clock::time_point started;
    // The device's clock until the receiver starts; from then on, its ticks at air time 0.
    long long idleStamp;
    Ticks origin = 0;

    // Received and not yet read: the samples `taken..filled`, which end at the air time.
    std::vector<Sample> received[MAX_CHANNELS];
    Ticks taken = 0, filled = 0, sinceLoss = 0;
    std::vector<Fault> faults;
    double stampError = 0;
    bool startedLate = false;

    // Written and not yet sent on; it ends where the last write did.
    std::vector<Sample> held[MAX_CHANNELS];
    Ticks writtenUntil = 0, sentUntil = 0;
    std::deque<Ticks> burstEnds;
    bool inBurst = false, starved = false;
    int stuckStatus = 0;
};
