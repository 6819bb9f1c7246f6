// A navigator for simharness's navigator=process, protocol 1. It needs C++17 and POSIX, and nothing else.
// Derive from simharness::Navigator, and return simharness::run<Yours>() from main. Units are SI, and Z is up.
#pragma once

#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <locale>
#include <map>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the protocol is little-endian");

namespace simharness {

constexpr std::uint32_t protocol = 1;

using Vector = std::array<double, 3>;

// From the sensor's frame to the world: the top three rows of the 4×4 matrix.
struct Pose {
  std::array<double, 12> rows;

  Vector operator()(const Vector& p) const {
    Vector moved;
    for (int i = 0; i < 3; ++i) {
      moved[i] = rows[4 * i] * p[0] + rows[4 * i + 1] * p[1] + rows[4 * i + 2] * p[2] + rows[4 * i + 3];
    }
    return moved;
  }
};

// Z-depth in the optical frame, row by row: +inf hit nothing within max_range, -inf is too near, NaN is invalid.
struct Depth {
  double t;
  Pose pose;
  double fx, fy, cx, cy, max_range;
  std::uint32_t width, height;
  std::vector<float> pixels;
  std::uint32_t sensor = 0;  // its place in a rig

  // Where a pixel lies in the world. It is not finite unless the pixel hit something.
  Vector point(std::uint32_t column, std::uint32_t row) const {
    const double z = pixels[row * width + column];
    return pose({(column - cx) / fx * z, (row - cy) / fy * z, z});
  }
};

// A LiDAR's hits, and the far ends of the rays that met nothing, in the sensor's frame.
struct Cloud {
  double t;
  Pose pose;
  std::vector<std::array<float, 3>> hits, misses;
  std::uint32_t sensor = 0;
};

// The estimate. The attitude is a quaternion (x, y, z, w), and the rates are about the body's axes.
struct State {
  double t;
  Vector position, velocity;
  double yaw;
  std::array<double, 4> attitude;
  Vector rates;
};

// Where the vehicle should be now.
struct Setpoint {
  Vector position{}, velocity{}, acceleration{}, jerk{};
  double yaw = 0, yaw_rate = 0;
  bool gives_up = false;
};

// What every navigator is told, by name: "v_max", "bounds", "sensor.kind" and so on.
class Facts {
 public:
  explicit Facts(const std::string& lines) {
    std::istringstream all(lines);
    for (std::string name, rest; all >> name && std::getline(all >> std::ws, rest);) values_[name] = rest;
  }

  bool has(const std::string& name) const { return values_.count(name) > 0; }

  const std::string& text(const std::string& name) const {
    if (!has(name)) throw std::runtime_error("there is no fact named " + name);
    return values_.at(name);
  }

  std::vector<double> numbers(const std::string& name) const {
    std::istringstream words(text(name));
    words.imbue(std::locale::classic());
    std::vector<double> found;
    for (double value; words >> value;) found.push_back(value);
    return found;
  }

  double number(const std::string& name) const { return numbers(name).at(0); }

 private:
  std::map<std::string, std::string> values_;
};

namespace detail {

inline int output = STDOUT_FILENO;

inline void send(const char* kind, const std::string& payload = {}) {
  const auto size = static_cast<std::uint32_t>(payload.size());
  const std::string message = std::string(kind, 4).append(reinterpret_cast<const char*>(&size), 4) + payload;
  for (std::size_t done = 0; done < message.size();) {
    const auto count = ::write(output, message.data() + done, message.size() - done);
    if (count < 0 && errno != EINTR) throw std::runtime_error("simharness has gone");
    if (count > 0) done += count;
  }
}

inline std::string bytes(const void* data, std::size_t size) {
  return size ? std::string(static_cast<const char*>(data), size) : std::string();
}

// False at the end of the input.
inline bool read(void* data, std::size_t size) { return !size || std::fread(data, size, 1, stdin) == 1; }

template <class... Parts>
void take(Parts&... parts) {
  if (!(read(&parts, sizeof parts) && ...)) throw std::runtime_error("a message was cut short");
}

template <class Items>
void take_many(Items& items, std::size_t count) {
  items.resize(count);
  if (!read(items.data(), count * sizeof items[0])) throw std::runtime_error("a message was cut short");
}

}  // namespace detail

// Your constructor takes a const Facts&. Each call is waited for, so a flight repeats exactly.
class Navigator {
 public:
  virtual ~Navigator() = default;
  virtual void set_goal(const Vector& goal) = 0;
  virtual void observe(const Depth&) {}
  virtual void observe(const Cloud&) {}
  virtual Setpoint update(const State& state) = 0;

 protected:
  // For the run's report and replay. Call these from within the calls above, in their thread.
  static void log_value(const std::string& name, double value) {
    detail::send("NUMB", name + '\0' + detail::bytes(&value, sizeof value));
  }
  static void log_points(const std::string& name, const std::vector<Vector>& points) {
    detail::send("DOTS", name + '\0' + detail::bytes(points.data(), points.size() * sizeof(Vector)));
  }
  static void log_line(const std::string& name, const std::vector<Vector>& points) {
    detail::send("LINE", name + '\0' + detail::bytes(points.data(), points.size() * sizeof(Vector)));
  }
};

namespace detail {

inline void serve(Navigator& navigator) {
  Depth depth;
  Cloud cloud;
  char letters[4];
  for (std::uint32_t size; read(letters, 4) && read(&size, 4);) {
    const std::string kind(letters, 4);
    if (kind == "STAT") {
      State state;
      take(state);
      const Setpoint setpoint = navigator.update(state);
      const std::uint32_t status = setpoint.gives_up;
      send("SETP", bytes(&setpoint, 14 * sizeof(double)) + bytes(&status, sizeof status));
      continue;
    }
    if (kind == "GOAL") {
      Vector goal;
      take(goal);
      navigator.set_goal(goal);
    } else if (kind == "SENS") {
      take(depth.sensor);
      cloud.sensor = depth.sensor;
    } else if (kind == "DPTH") {
      take(depth.t, depth.pose, depth.fx, depth.fy, depth.cx, depth.cy, depth.max_range, depth.width, depth.height);
      take_many(depth.pixels, std::size_t{depth.width} * depth.height);
      navigator.observe(depth);
    } else if (kind == "PNTS") {
      std::uint32_t hits, misses;
      take(cloud.t, cloud.pose, hits, misses);
      take_many(cloud.hits, hits);
      take_many(cloud.misses, misses);
      navigator.observe(cloud);
    } else {  // a later version's, which may be skipped
      std::string skipped;
      take_many(skipped, size);
    }
    send("DONE");
  }
}

}  // namespace detail

// Makes Yours(facts, arguments...) and serves it until the flight ends. From here on, printf and std::cout go to
// standard error, which is the navigator's log. An exception ends the run with its message.
template <class Yours, class... Arguments>
int run(Arguments&&... arguments) {
  detail::output = ::dup(STDOUT_FILENO);
  ::dup2(STDERR_FILENO, STDOUT_FILENO);
  std::setvbuf(stdout, nullptr, _IOLBF, BUFSIZ);
  try {
    char kind[4];
    std::uint32_t size;
    std::string lines;
    detail::take(kind, size);
    if (std::memcmp(kind, "FACT", 4)) throw std::runtime_error("start this program with navigator=process");
    detail::take_many(lines, size);
    const Facts facts(lines);
    Yours navigator(facts, std::forward<Arguments>(arguments)...);
    detail::send("HELO", detail::bytes(&protocol, sizeof protocol));
    detail::serve(navigator);
    return 0;
  } catch (const std::exception& error) {
    detail::send("FAIL", error.what());
    return 1;
  }
}

}  // namespace simharness
