BEGIN TRANSACTION;
CREATE TABLE abandoned_arm_v2 (
	abandoned_reason VARCHAR(255), 
	id INTEGER NOT NULL, 
	name VARCHAR(100) NOT NULL, 
	time_abandoned INTEGER NOT NULL, 
	trial_id INTEGER NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(trial_id) REFERENCES trial_v2 (id)
);
CREATE TABLE analysis_card_v2 (
	id INTEGER NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	name VARCHAR(100) NOT NULL, 
	timestamp INTEGER NOT NULL, 
	parent_id INTEGER, 
	"order" INTEGER, 
	title VARCHAR(255), 
	subtitle TEXT, 
	dataframe_json TEXT(4294967295), 
	blob TEXT(4294967295), 
	blob_annotation VARCHAR(100), 
	PRIMARY KEY (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id), 
	FOREIGN KEY(parent_id) REFERENCES analysis_card_v2 (id)
);
CREATE TABLE arm_v2 (
	generator_run_id INTEGER NOT NULL, 
	id INTEGER NOT NULL, 
	name VARCHAR(100), 
	parameters TEXT NOT NULL, 
	weight FLOAT NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(generator_run_id) REFERENCES generator_run_v2 (id)
);
INSERT INTO "arm_v2" VALUES(1,1,'0_0','{"row": 2}',1.0);
INSERT INTO "arm_v2" VALUES(2,2,'1_0','{"row": 5}',1.0);
INSERT INTO "arm_v2" VALUES(3,3,'2_0','{"row": 1}',1.0);
CREATE TABLE auxiliary_experiments (
	source_experiment_id INTEGER NOT NULL, 
	target_experiment_id INTEGER NOT NULL, 
	purpose VARCHAR(255) NOT NULL, 
	is_active BOOLEAN NOT NULL, 
	properties TEXT, 
	time INTEGER NOT NULL, 
	PRIMARY KEY (source_experiment_id, target_experiment_id, purpose), 
	FOREIGN KEY(source_experiment_id) REFERENCES experiment_v2 (id), 
	FOREIGN KEY(target_experiment_id) REFERENCES experiment_v2 (id)
);
CREATE TABLE data_v2 (
	id INTEGER NOT NULL, 
	data_json TEXT(4294967295) NOT NULL, 
	description VARCHAR(255), 
	experiment_id INTEGER, 
	time_created BIGINT NOT NULL, 
	trial_index INTEGER, 
	generation_strategy_id INTEGER, 
	structure_metadata_json TEXT(4294967295), 
	PRIMARY KEY (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id), 
	FOREIGN KEY(generation_strategy_id) REFERENCES generation_strategy (id)
);
INSERT INTO "data_v2" VALUES(7,'{"trial_index":{"0":0},"arm_name":{"0":"0_0"},"metric_name":{"0":"loss"},"metric_signature":{"0":"loss"},"mean":{"0":5.0},"sem":{"0":0.1},"step":{"0":null}}',NULL,1,0,0,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":0},\"arm_name\":{\"0\":\"0_0\"},\"metric_name\":{\"0\":\"loss\"},\"metric_signature\":{\"0\":\"loss\"},\"mean\":{\"0\":5.0},\"sem\":{\"0\":0.1},\"step\":{\"0\":null}}"}}');
INSERT INTO "data_v2" VALUES(8,'{"trial_index":{"0":1},"arm_name":{"0":"1_0"},"metric_name":{"0":"loss"},"metric_signature":{"0":"loss"},"mean":{"0":0.5},"sem":{"0":0.1},"step":{"0":null}}',NULL,1,0,1,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":1},\"arm_name\":{\"0\":\"1_0\"},\"metric_name\":{\"0\":\"loss\"},\"metric_signature\":{\"0\":\"loss\"},\"mean\":{\"0\":0.5},\"sem\":{\"0\":0.1},\"step\":{\"0\":null}}"}}');
INSERT INTO "data_v2" VALUES(9,'{"trial_index":{"0":2},"arm_name":{"0":"2_0"},"metric_name":{"0":"loss"},"metric_signature":{"0":"loss"},"mean":{"0":6.5},"sem":{"0":0.1},"step":{"0":null}}',NULL,1,0,2,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":2},\"arm_name\":{\"0\":\"2_0\"},\"metric_name\":{\"0\":\"loss\"},\"metric_signature\":{\"0\":\"loss\"},\"mean\":{\"0\":6.5},\"sem\":{\"0\":0.1},\"step\":{\"0\":null}}"}}');
CREATE TABLE experiment_v2 (
	description VARCHAR(255), 
	experiment_type INTEGER, 
	id INTEGER NOT NULL, 
	is_test BOOLEAN NOT NULL, 
	name VARCHAR(100) NOT NULL, 
	properties TEXT, 
	status_quo_name VARCHAR(100), 
	status_quo_parameters TEXT, 
	time_created INTEGER NOT NULL, 
	status SMALLINT, 
	default_trial_type VARCHAR(100), 
	default_data_type SMALLINT, 
	auxiliary_experiments_by_purpose TEXT, 
	PRIMARY KEY (id)
);
INSERT INTO "experiment_v2" VALUES(NULL,NULL,1,0,'saved','{"owners": [null], "botorch_sparsekg.ax": {"version": 1, "table": [{"name": "heat", "dtype": "<f8", "data": "eJxjYACCBhMHBjDtCKEZPCG0QwCUHwKhD4RD+a5QfqADAMuOBxA="}, {"name": "hours", "dtype": "<i8", "data": "eJxjZoAARijNgsZnhdJMUJoNTRwAA3gAHA=="}, {"name": "stir", "dtype": "|b1", "data": "eJxjZGAEQwAAHAAF"}, {"name": "solvent", "levels": ["water", "oil"], "declared": false, "dtype": "<i4", "data": "eJxjYGBgYIRiEPgPBDA2iAYAOioEAQ=="}, {"name": "grade", "levels": ["low", "high"], "declared": true, "dtype": "<i4", "data": "eJxjYGBgYGSAAEYsGAAAeAAH"}, {"name": "vendor", "dtype": "<i8", "data": "eJxjZ4AAdijNiUYTEgcACSAAQQ=="}, {"name": "note", "levels": ["a", "b", "c", "d", "e", "f", "g", "h"], "declared": false, "dtype": "<i4", "data": "eJxjYGBgYARiJiBmBmIWIGYFYjYgZgdiAAFwAB0="}], "categorical": ["stir", "solvent", "grade", "vendor"], "ignore": ["note"], "excluded": [6], "repeats": false}}',NULL,NULL,1797640660,NULL,NULL,1,'{}');
CREATE TABLE generation_strategy (
	id INTEGER NOT NULL, 
	name VARCHAR(100) NOT NULL, 
	steps VARCHAR(4096) NOT NULL, 
	curr_index INTEGER, 
	experiment_id INTEGER, 
	nodes VARCHAR(4096), 
	curr_node_name VARCHAR(100), 
	PRIMARY KEY (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id)
);
INSERT INTO "generation_strategy" VALUES(1,'SparseKG','[]',-1,1,'[{"__type": "botorch_sparsekg.ax", "version": 1, "options": {"seed": 0, "initial_trials": 5, "repeats": false, "update": "evidence", "basis": "spline", "warm_start": 0}}]','SparseKG');
INSERT INTO "generation_strategy" VALUES(2,'SparseKG','[]',-1,1,'[{"__type": "botorch_sparsekg.ax", "version": 1, "options": {"seed": 3, "initial_trials": 2, "repeats": true, "update": "evidence", "basis": "spline", "knots": {"items": [["heat", 1]]}, "interactions": [["heat", "hours"]], "beta_counts": {"items": [["heat", [9, 1]], [["heat", "hours"], [1, 9]]]}, "prior_mean": {"items": [["heat", {"items": [[20, 1.0], [95, 0.0]]}]]}, "penalty": [0.5, 0.4], "warm_start": 0}}]','SparseKG');
CREATE TABLE generator_run_v2 (
	best_arm_name VARCHAR(100), 
	best_arm_parameters TEXT, 
	best_arm_predictions VARCHAR(4096), 
	generator_run_type INTEGER, 
	id INTEGER NOT NULL, 
	"index" INTEGER, 
	model_predictions VARCHAR(4096), 
	time_created INTEGER NOT NULL, 
	trial_id INTEGER, 
	weight FLOAT, 
	fit_time FLOAT, 
	gen_time FLOAT, 
	model_key VARCHAR(100), 
	model_kwargs TEXT, 
	bridge_kwargs TEXT, 
	gen_metadata TEXT, 
	model_state_after_gen TEXT, 
	generation_strategy_id INTEGER, 
	candidate_metadata_by_arm_signature TEXT, 
	generation_node_name VARCHAR(100), 
	suggested_experiment_status SMALLINT, 
	PRIMARY KEY (id), 
	FOREIGN KEY(trial_id) REFERENCES trial_v2 (id), 
	FOREIGN KEY(generation_strategy_id) REFERENCES generation_strategy (id)
);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,1,NULL,NULL,1797640661,1,NULL,3.33465390003766515292e-02,9.90286000160267576575e-04,'SparseKG','{}','{"transforms": [{"__type": "Type[Transform]", "transform_type": "RemoveFixed"}, {"__type": "Type[Transform]", "transform_type": "ChoiceToNumericChoice"}, {"__type": "Type[Transform]", "transform_type": "Log"}, {"__type": "Type[Transform]", "transform_type": "Logit"}, {"__type": "Type[Transform]", "transform_type": "Derelativize"}], "transform_configs": {"IntToFloat": {"min_choices": 20000}}, "optimization_config": null, "expand_model_space": false, "fit_tracking_metrics": true, "fit_on_init": true, "default_model_gen_options": null, "torch_device": null, "data_loader_config": null}','{}','{}',2,NULL,'SparseKG',NULL);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,2,NULL,'[{"loss": [4.477292048534201]}, {"loss": {"loss": [0.19742735881703186]}}]',1797640662,2,NULL,3.03271669990863301791e-02,1.67653982999581785406e-01,'SparseKG','{}','{"transforms": [{"__type": "Type[Transform]", "transform_type": "RemoveFixed"}, {"__type": "Type[Transform]", "transform_type": "ChoiceToNumericChoice"}, {"__type": "Type[Transform]", "transform_type": "Log"}, {"__type": "Type[Transform]", "transform_type": "Logit"}, {"__type": "Type[Transform]", "transform_type": "Derelativize"}], "transform_configs": {"IntToFloat": {"min_choices": 20000}}, "optimization_config": null, "expand_model_space": false, "fit_tracking_metrics": true, "fit_on_init": true, "default_model_gen_options": null, "torch_device": null, "data_loader_config": null}','{}','{}',2,NULL,'SparseKG',NULL);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,3,NULL,'[{"loss": [2.7207968446872868]}, {"loss": {"loss": [23.214557358799375]}}]',1797640663,3,NULL,3.79127710011744056828e-02,5.00509819994476856663e-02,'SparseKG','{}','{"transforms": [{"__type": "Type[Transform]", "transform_type": "RemoveFixed"}, {"__type": "Type[Transform]", "transform_type": "ChoiceToNumericChoice"}, {"__type": "Type[Transform]", "transform_type": "Log"}, {"__type": "Type[Transform]", "transform_type": "Logit"}, {"__type": "Type[Transform]", "transform_type": "Derelativize"}], "transform_configs": {"IntToFloat": {"min_choices": 20000}}, "optimization_config": null, "expand_model_space": false, "fit_tracking_metrics": true, "fit_on_init": true, "default_model_gen_options": null, "torch_device": null, "data_loader_config": null}','{}','{}',2,NULL,'SparseKG',NULL);
CREATE TABLE metric_v2 (
	experiment_id INTEGER, 
	generator_run_id INTEGER, 
	id INTEGER NOT NULL, 
	lower_is_better BOOLEAN, 
	intent VARCHAR(100) NOT NULL, 
	metric_type INTEGER NOT NULL, 
	name VARCHAR(255) NOT NULL, 
	properties TEXT, 
	signature VARCHAR(255) NOT NULL, 
	minimize BOOLEAN, 
	op SMALLINT, 
	bound FLOAT, 
	relative BOOLEAN, 
	trial_type VARCHAR(100), 
	canonical_name VARCHAR(100), 
	scalarized_objective_id INTEGER, 
	scalarized_objective_weight FLOAT, 
	scalarized_outcome_constraint_id INTEGER, 
	scalarized_outcome_constraint_weight FLOAT, 
	PRIMARY KEY (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id), 
	FOREIGN KEY(generator_run_id) REFERENCES generator_run_v2 (id), 
	FOREIGN KEY(scalarized_objective_id) REFERENCES metric_v2 (id), 
	FOREIGN KEY(scalarized_outcome_constraint_id) REFERENCES metric_v2 (id)
);
INSERT INTO "metric_v2" VALUES(1,NULL,9,1,'objective',8,'loss','{"name": "loss", "lower_is_better": true, "properties": {}, "signature_override": null}','loss',1,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "metric_v2" VALUES(NULL,3,10,1,'objective',8,'loss','{"name": "loss", "lower_is_better": true, "properties": {}, "signature_override": null}','loss',1,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE parameter_constraint_v2 (
	bound FLOAT NOT NULL, 
	constraint_dict VARCHAR(4096) NOT NULL, 
	experiment_id INTEGER, 
	id INTEGER NOT NULL, 
	generator_run_id INTEGER, 
	type SMALLINT NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id), 
	FOREIGN KEY(generator_run_id) REFERENCES generator_run_v2 (id)
);
CREATE TABLE parameter_v2 (
	domain_type SMALLINT NOT NULL, 
	experiment_id INTEGER, 
	id INTEGER NOT NULL, 
	generator_run_id INTEGER, 
	name VARCHAR(100) NOT NULL, 
	parameter_type SMALLINT NOT NULL, 
	is_fidelity BOOLEAN, 
	target_value VARCHAR(4096), 
	backfill_value VARCHAR(4096), 
	default_value VARCHAR(4096), 
	digits INTEGER, 
	step_size FLOAT, 
	log_scale BOOLEAN, 
	lower FLOAT, 
	upper FLOAT, 
	choice_values VARCHAR(4096), 
	is_ordered BOOLEAN, 
	is_task BOOLEAN, 
	dependents VARCHAR(4096), 
	fixed_value VARCHAR(4096), 
	expression_str VARCHAR(4294967295), 
	PRIMARY KEY (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id), 
	FOREIGN KEY(generator_run_id) REFERENCES generator_run_v2 (id)
);
INSERT INTO "parameter_v2" VALUES(1,1,1,NULL,'row',1,0,NULL,NULL,NULL,NULL,NULL,0,0.0,7.0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "parameter_v2" VALUES(1,NULL,2,1,'row',1,0,NULL,NULL,NULL,NULL,NULL,0,0.0,5.0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "parameter_v2" VALUES(1,NULL,3,2,'row',1,0,NULL,NULL,NULL,NULL,NULL,0,0.0,5.0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "parameter_v2" VALUES(1,NULL,4,3,'row',1,0,NULL,NULL,NULL,NULL,NULL,0,0.0,5.0,NULL,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE runner (
	id INTEGER NOT NULL, 
	experiment_id INTEGER, 
	properties TEXT(4294967295), 
	runner_type INTEGER NOT NULL, 
	trial_id INTEGER, 
	trial_type VARCHAR(100), 
	PRIMARY KEY (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id), 
	FOREIGN KEY(trial_id) REFERENCES trial_v2 (id)
);
CREATE TABLE trial_v2 (
	abandoned_reason VARCHAR(100), 
	failed_reason VARCHAR(100), 
	deployed_name VARCHAR(100), 
	experiment_id INTEGER NOT NULL, 
	id INTEGER NOT NULL, 
	"index" INTEGER NOT NULL, 
	is_batched BOOLEAN NOT NULL, 
	num_arms_created INTEGER NOT NULL, 
	ttl_seconds INTEGER, 
	run_metadata TEXT(4294967295), 
	stop_metadata TEXT, 
	status SMALLINT NOT NULL, 
	status_quo_name VARCHAR(100), 
	time_completed INTEGER, 
	time_created INTEGER NOT NULL, 
	time_staged INTEGER, 
	time_run_started INTEGER, 
	trial_type VARCHAR(100), 
	properties TEXT, 
	PRIMARY KEY (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id)
);
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,1,0,0,1,NULL,'{}','{}',3,NULL,1797640662,1797640661,NULL,1797640661,NULL,'{}');
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,2,1,0,1,NULL,'{}','{}',3,NULL,1797640662,1797640662,NULL,1797640662,NULL,'{}');
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,3,2,0,1,NULL,'{}','{}',3,NULL,1797640663,1797640663,NULL,1797640663,NULL,'{}');
CREATE INDEX ix_trial_v2_index ON trial_v2 ("index");
COMMIT;
