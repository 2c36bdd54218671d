// The received stream, which drives the clock, and its faults.
#include "streams.hpp"

// Lets at most a STEP of air time pass, into `received`.
void Streams::pass(Lock &lock, Ticks count) {
    air->advance(count, carrier(TX));
    watchBurst();
    Sample *const heard[] = {received[0].data(), received[1].data()};
    lock.unlock();
    air->hear(count, carrier(RX), -tunings[RX].digital, heard);
    lock.lock();
}

void Streams::lose(Lock &lock, Ticks count) {
    journal.note("loss", "time", airTime(), "length", count);
    for (; count > 0; count -= STEP) pass(lock, std::min(count, STEP));
    sinceLoss = 0;
}

// Returns the error that the read gives, if any.
int Streams::strike(Lock &lock, const Fault &fault) {
    switch (fault.kind) {
    case Fault::Reset:
        journal.note("reset", "time", airTime());
        origin = -airTime();
        return 0;
    case Fault::Absurd:
        stampError = fault.length ? fault.length : 1e6;
        return 0;
    default:
        lose(lock, samplesIn(fault.length));
        if (fault.kind != Fault::Overflow) return 0;
        if (arguments.has("overflow_stops")) streams[RX].active = false;
        if (!model.isLime()) return SOAPY_SDR_OVERFLOW;
        report(RX, SOAPY_SDR_OVERFLOW);
        return 0;
    }
}

// Also schedules the overflows of a link that is too slow, and of a reader that is.
Ticks Streams::untilFault() {
    const auto remaining = [&] { return samplesIn(faults.empty() ? NEVER : faults.back().at) - airTime(); };
    const double excess = trueRate() * streams[RX].channels / linkRate - 1;
    const double behind = (now() - airTime()) / trueRate();
    const double lost = behind > rxQueue ? behind : sinceLoss >= samplesIn(2e-3) ? 2e-3 * excess : 0;
    if (lost > 0 && remaining() > 0) faults.push_back({Fault::Overflow, airTime() / trueRate(), lost});
    return remaining();
}

bool Streams::awaitWallClock(Lock &lock, Ticks time, Clock::time_point deadline) {
    const auto due = started + std::chrono::nanoseconds(std::llround(1e9 * time / trueRate()));
    if (due <= Clock::now()) return true;
    lock.unlock();
    std::this_thread::sleep_until(std::min(due, deadline));
    lock.lock();
    return due <= deadline;
}

int Streams::readStream(SoapySDR::Stream *, void *const *buffers, size_t size, int &flags,
                        long long &stamp, long timeoutUs) {
    Lock lock(mutex);
    const Stream &stream = streams[RX];
    const bool onePacket = flags & SOAPY_SDR_ONE_PACKET;
    const auto deadline = Clock::now() + std::chrono::microseconds(std::llround(1e6 * timeout(timeoutUs)));
    Ticks wanted = std::min<Ticks>(size, mostRead), count = 0;
    if (onePacket && model.driver == Driver::Lime) wanted = std::min(wanted, stream.mtu);
    flags = 0;
    if (model.isUhd()) stamp = 0;
    if (airTime() >= samplesIn(chatterAt)) SoapySDR::logf(SOAPY_SDR_ERROR, "transfer failed at %lld", airTime());
    if (std::exchange(startedLate, false)) {
        streams[RX].active = false;
        return SOAPY_SDR_STREAM_ERROR;
    }
    if (taken == filled && hasVanished()) return SOAPY_SDR_STREAM_ERROR;
    if (!stream.active || (taken == filled && hasStalled())) {
        lock.unlock();
        sleep(timeout(timeoutUs));
        return SOAPY_SDR_TIMEOUT;
    }

    while (count < wanted) {
        if (taken == filled) {
            if (count && ((onePacket && !model.isLime()) || hasVanished() || hasStalled())) break;
            const Ticks clear = untilFault();
            if (clear <= 0) {
                const Fault fault = faults.back();
                const bool hides = fault.kind == Fault::Hole || (fault.kind == Fault::Overflow && model.isLime());
                if (count && !hides) break;
                faults.pop_back();
                if (const int error = strike(lock, fault)) return error;
                continue;
            }
            const Ticks length = std::min({stream.batch, STEP, clear});
            if (wallPaced && !awaitWallClock(lock, airTime() + length, deadline)) break;
            pass(lock, length);
            taken = 0, filled = length, sinceLoss += length;
        }
        if (!count && stamps) {
            flags = SOAPY_SDR_HAS_TIME;
            stamp = stampOf(airTime() - filled + taken) + std::llround(1e9 * std::exchange(stampError, 0));
        }
        const Ticks length = std::min(wanted - count, filled - taken);
        for (size_t channel = 0; channel < stream.channels; channel++)
            std::copy_n(&received[channel][taken], length, static_cast<Sample *>(buffers[channel]) + count);
        taken += length, count += length;
    }
    return count ? count : SOAPY_SDR_TIMEOUT;
}
