// The transmitted stream, and what each driver reports about it.
#include "streams.hpp"

namespace {

constexpr size_t MAX_REPORTS = 1000;

// LimeSuite converts to integers without saturating.
float convert(float value, bool wraps) {
    if (std::abs(value) <= 1) return value;
    return wraps ? std::remainder(value, 2.f) : std::clamp(value, -1.f, 1.f);
}

} // namespace

void Streams::report(int direction, int code) {
    auto &reports = streams[direction].reports;
    if (direction == TX && model.driver == Driver::LimeSuiteNg) stuckStatus = SOAPY_SDR_UNDERFLOW;
    // Lime has counters where UHD has a queue.
    else if (reports.size() < (model.isLime() ? 1 : MAX_REPORTS)) reports.push_back({code, now()});
}

void Streams::reportLate(Ticks time, Ticks count) {
    journal.note("late", "time", time, "length", count, "now", now());
    if (lateStatus == "repeat") stuckStatus = SOAPY_SDR_TIME_ERROR;
    else if (lateStatus != "none") report(TX, SOAPY_SDR_TIME_ERROR);
}

// Sends on the first `count` samples that are held. Packets that are late are dropped.
void Streams::radiate(Ticks time, Ticks count, bool ends) {
    const Ticks earliest = std::max({air->horizon(), now() + samplesIn(minLead), sentUntil});
    const Ticks batch = streams[TX].batch;
    const Ticks late = std::clamp((earliest - time + batch - 1) / batch * batch, 0LL, count);
    if (late) reportLate(time, late);
    for (size_t channel = 0; channel < streams[TX].channels; channel++) {
        air->send(channel, time + late, held[channel].data() + late, late < count ? count - late : 0);
        held[channel].erase(held[channel].begin(), held[channel].begin() + count);
    }
    if (late == count) return;
    sentUntil = time + count, starved = false;
    if (ends && model.isUhd() && !arguments.has("no_burst_ack")) burstEnds.push_back(sentUntil);
}

// Is called as time passes.
void Streams::watchBurst() {
    for (; !burstEnds.empty() && burstEnds.front() <= airTime(); burstEnds.pop_front()) report(TX, 0);
    if (!inBurst || airTime() <= sentUntil) return;
    const Ticks unnoticed = model.driver == Driver::Lime ? samplesIn(0.1) : 0;
    if (starved || airTime() <= sentUntil + unnoticed) return;
    starved = true;
    journal.note("underflow", "time", sentUntil);
    report(TX, SOAPY_SDR_UNDERFLOW);
}

int Streams::writeStream(SoapySDR::Stream *, const void *const *buffers, size_t size, int &flags,
                         long long stamp, long timeoutUs) {
    Lock lock(mutex);
    const Stream &stream = streams[TX];
    const bool timed = flags & SOAPY_SDR_HAS_TIME;
    Ticks count = std::min<Ticks>(size, mostWritten);
    const bool ends = flags & SOAPY_SDR_END_BURST && count == Ticks(size);
    flags = 0;
    if (hasVanished()) return SOAPY_SDR_STREAM_ERROR;
    if (model.driver == Driver::Lime && timed && stamp <= 0) return SOAPY_SDR_TIME_ERROR;

    const Ticks next = std::max(writtenUntil, inBurst ? 0 : now() + samplesIn(minLead) + Ether::REACH);
    const Ticks time = timed ? timeOf(stamp) : next;
    const auto fits = [&] {
        return air && (stream.active || model.isUhd()) && !hasStalled() && time + count <= airTime() + Air::QUEUE;
    };
    if (!fits()) {
        lock.unlock();
        sleep(timeout(timeoutUs));
        lock.lock();
        if (!fits()) return SOAPY_SDR_TIMEOUT;
    }
    if (!size && !(ends && model.isUhd())) return SOAPY_SDR_TIMEOUT;

    // A part-filled packet goes out before a jump in LimeSuiteNG. In LimeSuite it moves along.
    const Ticks waiting = held[0].size();
    if (inBurst && time != writtenUntil) {
        journal.note("torn", "time", time, "expected", writtenUntil);
        if (waiting && model.driver == Driver::LimeSuiteNg) radiate(writtenUntil - waiting, waiting, false);
    }
    float peak = 0;
    for (size_t channel = 0; channel < stream.channels; channel++) {
        const Sample *samples = static_cast<const Sample *>(buffers[channel]);
        for (Ticks index = 0; index < count; index++) {
            const float i = samples[index].real(), q = samples[index].imag();
            peak = std::max({peak, std::abs(i), std::abs(q)});
            held[channel].emplace_back(convert(i, model.isLime()), convert(q, model.isLime()));
        }
        if (!size) held[channel].emplace_back();
    }
    journal.note("write", "time", time, "length", count, "timed", timed, "end", ends, "now", now(), "peak", peak);

    writtenUntil = time + std::max(count, 1LL);
    // Lime pads a packet to 16 bytes, and the zeros take the place of whatever follows.
    for (; ends && model.isLime() && held[0].size() * stream.channels % 4; writtenUntil++)
        for (size_t channel = 0; channel < stream.channels; channel++) held[channel].emplace_back();
    if (!inBurst) starved = true; // Nothing runs dry before it has begun.
    inBurst = !ends;
    const Ticks total = held[0].size();
    const Ticks kept = model.isLime() && !ends ? total % stream.batch : 0;
    if (total > kept) radiate(writtenUntil - total, total - kept, ends);
    return size ? count : SOAPY_SDR_TIMEOUT;
}

int Streams::readStreamStatus(SoapySDR::Stream *handle, size_t &channelMask, int &flags,
                              long long &stamp, long timeoutUs) {
    Lock lock(mutex);
    Stream &stream = streamOf(handle);
    if (model.driver == Driver::Minimal || (model.isUhd() && stream.direction == RX))
        return SOAPY_SDR_NOT_SUPPORTED;
    if (stream.direction == TX && (stuckStatus || lateStatus == "spurious") && stream.reports.empty())
        stream.reports.push_back({stuckStatus ? stuckStatus : SOAPY_SDR_TIME_ERROR, now()});
    if (stream.reports.empty() && timeoutUs > 0) {
        lock.unlock();
        sleep(1e-6 * timeoutUs);
        lock.lock();
    }
    if (stream.reports.empty()) return SOAPY_SDR_TIMEOUT;
    const Status status = stream.reports.front();
    stream.reports.pop_front();
    channelMask = 1, stamp = stampOf(status.time);
    flags = SOAPY_SDR_HAS_TIME | (status.code ? 0 : SOAPY_SDR_END_BURST);
    return status.code;
}
