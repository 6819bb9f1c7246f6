// A navigator as a process: it flies straight at the goal, and stops short of what it sees in the way.
//
//   g++ -O2 -std=c++17 examples/process_navigator.cpp -o straight
//   python -m simharness.run task=navigate navigator=process navigator.command=./straight
#include <algorithm>
#include <cmath>
#include <optional>

#include "../simharness/bridge/simharness_navigator.hpp"

using simharness::Vector;

static Vector operator+(const Vector& a, const Vector& b) { return {a[0] + b[0], a[1] + b[1], a[2] + b[2]}; }
static Vector operator*(double k, const Vector& a) { return {k * a[0], k * a[1], k * a[2]}; }
static Vector operator-(const Vector& a, const Vector& b) { return a + -1 * b; }
static double dot(const Vector& a, const Vector& b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }
static double norm(const Vector& a) { return std::sqrt(dot(a, a)); }

class Straight : public simharness::Navigator {
 public:
  explicit Straight(const simharness::Facts& facts)
      : clearance_(facts.number("clearance")), v_max_(facts.number("v_max")), a_max_(facts.number("a_max")) {}

  void set_goal(const Vector& goal) override { goal_ = goal; }

  void observe(const simharness::Depth& depth) override {
    hits_.clear();
    for (std::uint32_t row = 0; row < depth.height; row += 4) {
      for (std::uint32_t column = 0; column < depth.width; column += 4) {
        if (const Vector point = depth.point(column, row); std::isfinite(point[0])) hits_.push_back(point);
      }
    }
  }

  void observe(const simharness::Cloud& cloud) override {
    hits_.clear();
    for (const auto& hit : cloud.hits) hits_.push_back(cloud.pose({hit[0], hit[1], hit[2]}));
  }

  simharness::Setpoint update(const simharness::State& state) override {
    if (!time_) last_.position = state.position, last_.yaw = state.yaw;
    const double step = state.t - time_.value_or(state.t), left = norm(goal_ - last_.position);
    const Vector ahead = 1 / std::max(left, 1e-9) * (goal_ - last_.position);
    const double room = room_along(ahead, left);
    const double turn = left > 0.3 ? std::remainder(std::atan2(ahead[1], ahead[0]) - last_.yaw, 2 * M_PI) : 0;
    const double speed = std::abs(turn) < 0.5 ? std::min(v_max_, room * std::min(1.5, a_max_ / v_max_ / 2)) : 0;
    const Vector push = 6 * (speed * ahead - last_.velocity);
    last_.acceleration = 1 / std::max(norm(push) / a_max_, 1.0) * push;
    last_.velocity = last_.velocity + step * last_.acceleration;
    last_.position = last_.position + step * last_.velocity;
    last_.yaw += 2 * turn * step;
    last_.gives_up = room < 0.02 && left > 0.3 && norm(last_.velocity) < 0.05;
    time_ = state.t;
    log_value("room_m", room);
    log_line("free way", {last_.position, last_.position + room * ahead});
    return last_;
  }

 private:
  double room_along(const Vector& ahead, double room) const {
    for (const Vector& hit : hits_) {
      const double along = dot(hit - last_.position, ahead);
      const bool is_in_the_way = along > 0 && norm(hit - last_.position - along * ahead) < clearance_;
      if (is_in_the_way) room = std::min(room, along - clearance_);
    }
    return room;
  }

  const double clearance_, v_max_, a_max_;
  Vector goal_{};
  std::vector<Vector> hits_;
  simharness::Setpoint last_;
  std::optional<double> time_;
};

int main() { return simharness::run<Straight>(); }
