// Setting streams up, starting and stopping them.
#include "streams.hpp"

Streams::Streams(const Model &model, const Arguments &given)
    : model(model), arguments(given), journal(given), wallPaced(given.text("pace") == "wall"),
      stamps(!given.has("no_timestamps")), trueRateOverride(given.number("true_rate")),
      vanishAt(given.number("vanish", NEVER)), stallAt(given.number("stall", NEVER)),
      minLead(given.number("min_lead")), linkRate(given.number("link_rate", 1e12)),
      rxQueue(given.number("rx_queue", NEVER)), mostRead(given.number("max_read", 1e9)),
      mostWritten(given.number("max_write", 1e9)), lateStatus(given.text("late_status")),
      idleStamp(std::stoll(given.text("start_ns", "0"))), faults(scriptedFaults(given)) {
    journal.note("open", "model", model.name, "master_clock_rate", given.text("master_clock_rate"));
}

Streams::~Streams() {
    const Ticks time = airTime();
    air.reset();
    journal.note("close", "now", time, "in_burst", inBurst, "held", held[0].size());
}

void Streams::setSampleRate(int direction, size_t channel, double rate) {
    rates[direction] = arguments.number("coerce_rate", rate);
    journal.note("setSampleRate", "direction", nameOf(direction), "channel", channel, "value", rates[direction]);
}

void Streams::setFrequency(int direction, size_t channel, double frequency, const SoapySDR::Kwargs &) {
    journal.note("setFrequency", "direction", nameOf(direction), "channel", channel, "value", frequency);
    tunings[direction] = {frequency, 0};
}

void Streams::setGain(int direction, size_t channel, double gain) {
    journal.note("setGain", "direction", nameOf(direction), "channel", channel, "value", gain);
    gains[direction][channel % MAX_CHANNELS] = gain;
}

SoapySDR::Stream *Streams::setupStream(int direction, const std::string &format,
                                       const std::vector<size_t> &channels,
                                       const SoapySDR::Kwargs &pairs) {
    const Lock lock(mutex);
    const Arguments options{pairs};
    const Ticks count = std::max<size_t>(channels.size(), 1);
    journal.note("setupStream", "direction", nameOf(direction), "format", format, "channels", count,
                 "args", SoapySDR::KwargsToString(pairs));
    if (format != "CF32") throw std::runtime_error("the test plug-in streams CF32 only");
    if (streams[direction].channels) throw std::runtime_error("the stream is set up already");
    for (size_t channel : channels)
        if (channel >= model.channels) throw std::runtime_error("no channel " + std::to_string(channel));
    if (model.driverKey == "b200" && count > 1 && getMasterClockRate() > 30.72e6)
        throw std::runtime_error("the master clock exceeds 30.72 MHz, the most for 2 channels");

    if (model.driverKey == "b200" && count + streams[1 - direction].channels == 3)
        throw std::runtime_error("b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible");

    Ticks batch = arguments.number("packet", model.packet), mtu = batch;
    if (model.isUhd() && direction == RX && options.number("spp") > 0)
        mtu = batch = std::min<Ticks>(batch, options.number("spp"));
    if (model.isLime()) {
        const Ticks packet = batch / std::max<Ticks>(count, streams[1 - direction].channels);
        const double gathers = model.driver == Driver::Lime
            ? (options.number("latency", 0.5) > 0 ? 532e-6 : 0)
            : (direction == RX ? 100e-6 : 0);
        const bool stages = model.driver == Driver::LimeSuiteNg && direction == TX;
        const Ticks packets = stages ? 8 : std::max<Ticks>(1, gathers * rates[RX] / packet);
        batch = packets * packet;
        if (model.driver == Driver::Lime) mtu = packets / count * model.packet;
    }
    streams[direction] = {direction, size_t(count), false, batch, mtu, {}};
    return reinterpret_cast<SoapySDR::Stream *>(&streams[direction]);
}

void Streams::closeStream(SoapySDR::Stream *handle) {
    const Lock lock(mutex);
    Stream &stream = streamOf(handle);
    journal.note("closeStream", "direction", nameOf(stream.direction), "now", airTime());
    stream.channels = 0, stream.active = false;
}

int Streams::activateStream(SoapySDR::Stream *handle, int flags, long long stamp, size_t) {
    const Lock lock(mutex);
    Stream &stream = streamOf(handle);
    const bool timed = flags & SOAPY_SDR_HAS_TIME;
    journal.note("activateStream", "direction", nameOf(stream.direction), "timed", timed, "ns", stamp);
    if (model.driver == Driver::Lime && arguments.has("calibration_fails"))
        SoapySDR::log(SOAPY_SDR_ERROR, "Rx calibration: MCU error 5 (Loopback signal weak)");
    if (model.isUhd() && stream.direction == RX && stream.channels > 1 && !timed)
        throw std::runtime_error("Invalid recv stream command - stream now on multiple channels");
    stream.active = true;
    if (stream.direction == TX) return 0;

    if (!air) {
        air = std::make_unique<Air>(arguments, trueRate(), streams[TX].channels, stream.channels);
        for (auto &channel : received) channel.resize(STEP);
        started = Clock::now();
        const bool obeys = timed && model.isUhd();
        startedLate = obeys && stamp <= idleStamp + std::llround(1e9 * arguments.number("start_lead"));
        origin = SoapySDR::timeNsToTicks(obeys ? stamp : idleStamp, stampRate());
        if (obeys && wallPaced) started += std::chrono::nanoseconds(std::max(0LL, stamp - idleStamp));
    } else if (model.isLime()) {
        origin = -airTime();
    }
    taken = filled = 0;
    return 0;
}

int Streams::deactivateStream(SoapySDR::Stream *handle, int, long long) {
    const Lock lock(mutex);
    Stream &stream = streamOf(handle);
    journal.note("deactivateStream", "direction", nameOf(stream.direction), "now", airTime(),
                 "in_burst", inBurst);
    stream.active = false;
    if (model.driver == Driver::LimeSuiteNg) streams[TX].active = streams[RX].active = false;
    return 0;
}
