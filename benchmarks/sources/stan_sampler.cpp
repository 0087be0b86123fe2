// Stan's own NUTS with a dense metric, which PyStan does not offer, driven from standard input.
// Arguments: a JSON data file, the target acceptance rate and a seed. Commands:
//   density POINT            prints the log density there
//   start POINT              moves the chain there
//   tune COUNT COVARIANCE    takes draws under this inverse metric, adapting the step size
//   sample COUNT             takes draws
// Each draw is a line of its gradients, whether it diverged, and its point.
#include <stan/model/model_header.hpp>

#include <stan/callbacks/logger.hpp>
#include <stan/io/json/json_data.hpp>
#include <stan/mcmc/hmc/nuts/adapt_dense_e_nuts.hpp>
#include <stan/model/model_base.hpp>
#include <stan/services/util/create_rng.hpp>

#include <fstream>
#include <iostream>

stan::model::model_base& new_model(stan::io::var_context&, unsigned int, std::ostream*);

static Eigen::MatrixXd read(int rows, int columns) {
  Eigen::MatrixXd numbers(rows, columns);
  for (int k = 0; k < numbers.size(); k++) std::cin >> numbers(k);
  return numbers;
}

int main(int, char** arguments) {
  std::ifstream file(arguments[1]);
  stan::json::json_data data(file);
  auto& model = new_model(data, 0, &std::cerr);
  auto rng = stan::services::util::create_rng(std::stoi(arguments[3]), 1);
  const int size = model.num_params_r();

  // Without windows, it adapts the step size alone. The other settings are Stan's defaults.
  stan::mcmc::adapt_dense_e_nuts<stan::model::model_base, decltype(rng)> sampler(model, rng);
  sampler.set_max_depth(10);
  sampler.get_stepsize_adaptation().set_delta(std::stod(arguments[2]));
  stan::callbacks::logger silent;
  stan::mcmc::sample draw(Eigen::VectorXd::Zero(size), 0, 0);

  auto advance = [&](int count) {
    while (count--) {
      draw = sampler.transition(draw, silent);
      // Stan takes the gradient at the start of each trajectory anew.
      std::cout << sampler.n_leapfrog_ + 1 << ' ' << sampler.divergent_ << ' '
                << draw.cont_params().transpose() << std::endl;
    }
  };

  std::cout.precision(17);
  int count;
  for (std::string command; std::cin >> command; std::cout.flush()) {
    if (command == "density") {
      Eigen::VectorXd point = read(size, 1);
      std::cout << model.log_prob_jacobian(point, &std::cerr) << '\n';
    } else if (command == "start") {
      draw = stan::mcmc::sample(Eigen::VectorXd(read(size, 1)), 0, 0);
    } else if (command == "tune") {
      std::cin >> count;
      sampler.set_metric(read(size, size));
      sampler.z().q = draw.cont_params();
      sampler.init_stepsize(silent);
      sampler.get_stepsize_adaptation().set_mu(std::log(10 * sampler.get_nominal_stepsize()));
      sampler.get_stepsize_adaptation().restart();
      sampler.engage_adaptation();
      advance(count);
      sampler.disengage_adaptation();
    } else {
      std::cin >> count;
      advance(count);
    }
  }
}
